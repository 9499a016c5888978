"""The optimal weights: the shares of the samples that bring evidence fastest."""
