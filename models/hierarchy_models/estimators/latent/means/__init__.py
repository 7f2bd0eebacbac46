"""What a maximum implies for the means of the outcome and the proxies."""
