"""What every other package needs: days, records, errors, random streams and safe writing."""
