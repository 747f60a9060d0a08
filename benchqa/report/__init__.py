"""The PDFs and the data behind them. The terminal UI draws on the same axes and panels."""
