"""The numerical layers. They see arrays only: no pandas, statsmodels or matplotlib."""
