"""The solid that gets made: its shape, its mesh, its polishing and its verdict."""
