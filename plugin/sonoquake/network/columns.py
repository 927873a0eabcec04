"""The layout of the arrays that the kernels share. Each is a table of float64, or one row of it."""

# A site: its point on the ellipsoid, its sensor's depth below sea level, and its corrections for P and S.
X, Y, Z, SENSOR_KM, CORRECTION = range(5)
SITE_COLUMNS = 6

# A pick. AS_P, AS_S and AS_DISTANT are the log of its rarity in that part, in seconds; SIGMA is its time's error.
# SIZE is the log10 of its ground speed, or NaN. OWNER is the number of the event that holds it as PHASE, or FREE.
TIME, SITE, AS_P, AS_S, AS_DISTANT, SIGMA, SIZE, OWNER, PHASE, SERIAL = range(10)
PICK_COLUMNS = 10
FREE, BARRED = 0, -1
NEVER = -50.0
"""The rarity of a pick in a part that it cannot take."""

# A source. A plane wave has no depth; it passes the place at the time, with a slowness to the east and north.
LATITUDE, LONGITUDE, DEPTH, ORIGIN_TIME, EASTWARD, NORTHWARD = range(6)
SOURCE_COLUMNS = 6

# The limits of a search. SPACING is that of the stations there. A phase is overdue LAG after its predicted time.
REACH, TOP, BOTTOM, USUAL_DEPTH, SPACING, SITE_ERROR, MODEL_ERROR, LAG = range(8)
FEW_STATIONS = LAG + 2
"""Added to a score, since few stations offer chance few combinations."""

S_ERROR = 2.0
"""How much less certain an S time is than a P time."""
MISSED = (-1.3, -0.6)
"""The log of the chance that a working station within an event's range has no P, and no S."""
