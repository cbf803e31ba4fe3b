"""Other centres, as the fleet page sees them through their API."""
