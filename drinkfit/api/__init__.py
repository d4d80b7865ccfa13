"""The calls that join several parts."""
