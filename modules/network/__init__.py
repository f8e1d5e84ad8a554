"""What happens to packets between the sender and the receiver."""
