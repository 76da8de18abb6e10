"""Recording runs in MLflow. No other package knows MLflow."""
