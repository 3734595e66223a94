"""Equipment on Modbus TCP.

`connection` carries 16-bit words, and `registers` turns them into numbers. A device's registers come from
`sunspec`, which finds them by scanning, or from `register_map`, which reads a YAML file such as those in
`maps/`. `meters` gives readings from either. Commands are in `pipelines.outputs.modbus`.
"""
