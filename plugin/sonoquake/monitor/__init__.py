"""Watches stations and volcanoes: noise, RSAM and SSAM, sick sensors, tremor and alerts."""
