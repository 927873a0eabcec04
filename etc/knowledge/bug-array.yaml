# COASSEIN's knowledge base for the Bochum array, from Table 1 and Appendix 2 of Joswig (1993).
# Copy it as a start for your own network, and name the copy in the setting network.knowledge. Every key is optional.
version: 1

costs: {definite: 0, probable: 20, possible: 40, exchange_probable: 20, exchange_possible: 10}
definite_above: 0.9
probable_above: 0.6
agreeing_stations: 3
deviation_s: 2

# An unknown pattern at the best station makes the event unknown; a doubtful one at the worst is ignored.
best_station: KLB
worst_station: NA
# Added to the cost of an exchange: the better the station, the less its word is changed.
station_costs: {KLB: 4, SHA: 2, TEZ: 3, NA: 0}

# Classes are local unless listed here or named like noise, sonic or teleseismic.
groups:
  TELESEISMIC-ONSET: teleseismic
  SONIC-BANG: airborne
  TRAFFIC-NOISE: burst
  NOISE-PEAK: burst
  NOISE-SWEEP: burst

# What each class may really be, and how far its onset then moves in seconds.
exchanges:
  VELBERT: {GELSENKIRCHEN: 4, RECKLINGHAUSEN: 2}
  GELSENKIRCHEN: {VELBERT: -4, ESSEN: 2}
  ESSEN: {GELSENKIRCHEN: 0, SONIC-BANG: 0}
  RECKLINGHAUSEN: {VELBERT: -2}
  KAMEN: {HAMM: 0}
  HAMM: {KAMEN: 0, AHLEN: 0}
  AHLEN: {HAMM: 0}
  SONIC-BANG: {ESSEN: 0, GELSENKIRCHEN: -2, VELBERT: -2, RECKLINGHAUSEN: -4}
  NOISE-PEAK: {TELESEISMIC-ONSET: 0}

# Source regions name an event by its origin, or by its class where it has no origin:
# regions:
#   HAMM: {latitude: 51.68, longitude: 7.82, radius_km: 10}
