"""What a study is asked to do: its config as plain values, and the models and functions that it names."""
