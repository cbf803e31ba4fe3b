"""The Dash pages, and the private routes that their scripts use."""
