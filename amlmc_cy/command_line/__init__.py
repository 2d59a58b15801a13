"""The command line. It uses the public interface, as a program would."""
