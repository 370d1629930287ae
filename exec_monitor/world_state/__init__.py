"""The facts that hold in the world, and how steps and sensors change them."""
