# Example settings for `sonoquake scan --config` and `sonoquake run --config`. docs/settings.md lists them all.
# Files are relative to this one.
agency: MYOBS
inventory: stations.xml
velocity: velocity.csv
model: volcano.model

# Each station finds its own threshold.
false_alarms_per_day: 200

# The training table was balanced; the real catalogue is not.
class_priors: {rockfall: 0.6, hybrid: 0.2, LP: 0.15, VT: 0.05}
class_types: {rockfall: rockslide, VT: earthquake}

stations:
  XX.SUMT: {detector: stalta, stream: 00.HH?, p_correction_s: 0.12}
  XX.ROAD: {enabled: false}
