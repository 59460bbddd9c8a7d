"""The numeric core. It knows no file and no clock."""
