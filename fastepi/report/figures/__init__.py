"""The style, panels and axes that figures share."""
