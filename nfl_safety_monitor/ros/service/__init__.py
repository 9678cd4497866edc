"""The backprojection service, which has no part in gating commands.

Read `service_node` first: `BackprojectionNode` answers requests, which `requests` converts to the
library's objects. The program that runs it is `ros/backprojection.py`.
"""
