"""The review page: a Flask application on loopback, and the FDSN event route beside it."""
