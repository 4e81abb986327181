"""A small generated data folder."""

DEFINITION = """[[index]]
id = "T"
calendar = "XNYS"
base_date = 2024-03-11
base_value = 1000
returns = ["price", "net"]
"""
CLOSES = {
    "NA": ("1234.5", "1240", "620.25", "625"),
    "000001": ("10.125", "10.25", "10.5", "10.375"),
    "1E5": ("50", "51", "52", "47.5"),
    "TRUE": ("500", "510", "505", "515"),
}
FILES = {
    "indices.toml": DEFINITION,
    "securities.csv": """symbol,name,exchange,currency,country,shares,iwf
NA,North Atlantic,XNYS,USD,US,1250000,0.85
000001,示例银行,XNAS,USD,US,50000000,1
1E5,"Onee, Five",XNYS,USD,US,7000,0.125
TRUE,True plc,XNYS,GBp,US,3000000,0.5
""",
    "members.csv": "index,symbol\n" + "".join(f"T,{symbol}\n" for symbol in CLOSES),
    "prices.csv": "date,symbol,close\n"
    + "".join(
        f"2024-03-{11 + n},{symbol},{closes[n]}\n" for n in range(4) for symbol, closes in CLOSES.items()
    ),
    "actions.csv": """date,symbol,type,ratio,amount,other,price
2024-03-13,NA,split,2:1,,,
2024-03-12,000001,dividend,,0.25,,
2024-03-14,1E5,spin_off,1:4,,NEW,18.5
""",
    "fx.csv": "date,currency,per_usd\n" + "".join(f"2024-03-{day},GBP,0.7{day}\n" for day in range(11, 15)),
    "withholding.csv": "country,rate\nUS,0.30\n",
}


def write_folder(folder, **changes):
    """`prices="..."` replaces prices.csv, and None leaves it out."""
    files = FILES | {
        f"{name}.{'toml' if name == 'indices' else 'csv'}": text for name, text in changes.items()
    }
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        if text is not None:
            (folder / name).write_text(text, "utf-8")
    return folder
