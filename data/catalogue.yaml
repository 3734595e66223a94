# Public data that `morrow init --example NAME` downloads, by example.
rye:
  file: rye.csv
  url: https://raw.githubusercontent.com/AneoGroup/tronderenergi-ai-hackathon-2021/0cb134f5cb7fd8881edde499a41dde8f85ed6328/data/train.csv
  sha256: cb69be543ef961e684cdc8f031e9fbaa938841aeb5f1ca18cdda9b3776948333
  credit: TrønderEnergi, AI hackathon 2021. No licence is stated.
