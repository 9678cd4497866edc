"""Nodes, message adaptors and markers: the only place that imports rclpy."""
