"""The style, panels, axes and maps that figures share."""
