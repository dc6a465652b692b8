"""The numerical engine for the squared worst-case error e², in as many words as it takes."""
