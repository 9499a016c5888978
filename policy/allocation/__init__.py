"""The shares of samples that gather evidence fastest."""
