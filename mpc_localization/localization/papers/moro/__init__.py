"""The hybrid of odometry and trilateration of Moro and Mehrpouyan."""
