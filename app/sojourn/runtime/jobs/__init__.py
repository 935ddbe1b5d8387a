"""Long requests, stored durably and run by whichever service holds their lease."""
