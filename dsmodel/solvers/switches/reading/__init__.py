"""Reading a program as a switch model, however its switches are spelt."""
