"""What T, h and the support imply, found without the help of A."""
