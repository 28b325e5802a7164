"""Results as text: tables, summaries and markup."""
