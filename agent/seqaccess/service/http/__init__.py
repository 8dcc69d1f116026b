"""The two HTTP ports: connections, routes and the proxy."""
