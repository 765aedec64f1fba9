"""The steps as the browser shows them. Text from a user reaches the page only as text."""
