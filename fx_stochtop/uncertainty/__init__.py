"""What is random: scenario sets, and their effect on the physics."""
