"""How the forms are solved."""
