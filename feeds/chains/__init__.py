"""Option chains, and tables of volatility by expiry, streamed into `Contracts`.

`streams` and `text` cut files into `batches`, `vendors` says what each column is, and `rows` makes
records of them. `days` hands those back one date at a time, `thinning` keeps what a straddle can
use, and `adjustments` finds splits on the way. `shares` checks the share prices. `assembly` runs it
all for `read_contracts`, which is in `contracts`.
"""
