"""The objects a user holds, wired from the layers below."""
