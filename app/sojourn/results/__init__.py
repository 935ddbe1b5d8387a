"""What a system's answers are, where they come from, and the one reply that carries them."""
