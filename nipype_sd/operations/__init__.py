"""Operations that read, compute and write. A command and an Interface call the same one."""
