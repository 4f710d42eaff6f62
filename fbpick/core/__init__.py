"""The values that every step shares: the gather, the pick table and the errors."""
