"""The values that every layer shares. Field names and order are part of the stored formats."""
