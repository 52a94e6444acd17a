"""Names on the numbers: the classes that users are handed."""
