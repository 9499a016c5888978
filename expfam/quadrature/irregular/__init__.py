"""Base measures with narrow peaks, periodic gaps or exact ties."""
