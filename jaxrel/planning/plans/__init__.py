"""What a plan consists of, and which plans are allowed."""
