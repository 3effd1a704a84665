"""The Roy (switching regression) model with normal or Student errors."""
