"""The pickers: the U-Net, AIC and S2N."""
