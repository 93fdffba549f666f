"""Driving the rig. The engine has a thread of its own, and buttons only request."""
