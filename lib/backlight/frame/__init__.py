"""From zone levels to the frame that is sent."""
