"""Any one loss, at given penalties."""
