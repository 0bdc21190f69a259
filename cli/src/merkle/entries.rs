//! Reads a list of claims, as a spreadsheet exports it or as JSON. What could mean two things is
//! refused with its line: a wrong guess here pays the wrong amount.

use anyhow::{Context, Result, anyhow, bail, ensure};
use countersign::operator::{Entry, decode_text, evm_value};
use serde::Deserialize;
use serde_json::Value;

const ACCOUNT_HEADERS: [&str; 5] = ["account", "address", "wallet", "wallet address", "recipient"];
const DELIMITERS: [u8; 4] = *b",;\t|";

/// How far down the header is looked for.
const MOST_TITLE_ROWS: usize = 50;
const MOST_WARNINGS: usize = 10;

pub(super) struct List {
    pub(super) entries: Vec<Entry>,
    /// Where each entry stands: its line, or in JSON its number.
    places: Vec<usize>,
    unit: &'static str,
}

/// Where the data is in a CSV file.
struct Layout {
    delimiter: u8,
    /// The number of rows before the data.
    skip: usize,
    account: usize,
    amount: usize,
    /// A cell beyond this many columns is a sign of a number split at its comma.
    width: usize,
}

pub(super) fn read(bytes: &[u8]) -> Result<List> {
    ensure!(!bytes.starts_with(b"PK\x03\x04"), "this is a workbook; export it as CSV");
    let text = decode_text(bytes)?;
    if text.trim_start().starts_with('{') { read_json(&text) } else { read_csv(&text) }
}

impl List {
    /// About repeated accounts, which are allowed but usually a slip.
    pub(super) fn warnings(&self) -> Vec<String> {
        let mut accounts: Vec<_> =
            self.entries.iter().map(|it| it.account).zip(&self.places).collect();
        accounts.sort_unstable();
        let mut repeats =
            accounts.chunk_by(|one, next| one.0 == next.0).filter_map(|same| match same {
                [(account, first), (_, second), ..] => Some((account, same.len(), first, second)),
                _ => None,
            });
        let unit = self.unit;
        let mut warnings: Vec<_> = (repeats.by_ref().take(MOST_WARNINGS))
            .map(|(account, count, first, second)| {
                format!("{account} has {count} entries, each claimable ({unit} {first}, {unit} {second})")
            })
            .collect();
        warnings.extend(
            Some(repeats.count())
                .filter(|more| *more > 0)
                .map(|more| format!("{more} more accounts repeat")),
        );
        warnings
    }
}

fn read_json(text: &str) -> Result<List> {
    /// Converted as it is read, so that a long list is never held as JSON values.
    #[derive(Deserialize)]
    #[serde(try_from = "Written")]
    struct Checked(Entry);

    #[derive(Deserialize)]
    struct Written {
        account: Value,
        amount: Value,
    }

    impl TryFrom<Written> for Checked {
        type Error = String;

        fn try_from(Written { account, amount }: Written) -> Result<Self, String> {
            let account =
                evm_value::address(&account).map_err(|fault| format!("`account` {fault}"))?;
            let amount = evm_value::uint(&amount).map_err(|fault| format!("`amount` {fault}"))?;
            Ok(Self(Entry { account, amount }))
        }
    }

    #[derive(Deserialize)]
    struct Document {
        entries: Vec<Checked>,
    }

    let entries: Vec<_> =
        serde_json::from_str::<Document>(text)?.entries.into_iter().map(|it| it.0).collect();
    Ok(List { places: (1..=entries.len()).collect(), entries, unit: "entry" })
}

fn read_csv(text: &str) -> Result<List> {
    // With one kind of line end, the reader's line numbers are the editor's.
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let layout = find_layout(&text)?;
    let mut list = List { entries: Vec::new(), places: Vec::new(), unit: "line" };
    let (mut reader, mut row) = (reader(&text, layout.delimiter), csv::StringRecord::new());
    let mut rows = 0;
    while reader.read_record(&mut row)? {
        rows += 1;
        if rows <= layout.skip || is_blank(&row) {
            continue;
        }
        let line = line_of(&text, &row);
        list.entries.push(layout.entry(&row).with_context(|| format!("line {line}"))?);
        list.places.push(line);
    }
    Ok(list)
}

impl Layout {
    fn entry(&self, row: &csv::StringRecord) -> Result<Entry> {
        let cell = |column| row.get(column).unwrap_or_default().trim();
        ensure!(
            row.iter().skip(self.width).all(|cell| cell.trim().is_empty()),
            "it has more than {} columns; is an amount written with a comma, such as 1,000?",
            self.width
        );
        let (account, amount) = (cell(self.account), cell(self.amount));
        // With a column to spare after the amount, a split number would slip into it unnoticed.
        let next = cell(self.amount + 1);
        let looks_split =
            self.delimiter == b',' && amount.len() <= 3 && next.len() == 3 && next.starts_with('0');
        ensure!(
            !looks_split || next.parse::<u16>().is_err(),
            "is \"{amount},{next}\" one amount? Write it with no comma"
        );
        let account = evm_value::parse_address(account)
            .map_err(|it| anyhow!("the account {account:?} {it}"))?;
        let amount = evm_value::parse_uint(amount).map_err(|fault| {
            let hint = if amount.contains(['e', 'E'])
                && amount.starts_with(|it: char| it.is_ascii_digit())
            {
                "; the spreadsheet has rounded it, so format the column as text and enter it again"
            } else if amount.contains([',', '.', ' ', '\u{A0}', '\'']) {
                "; write it in the token's smallest unit, with no separators"
            } else {
                ""
            };
            anyhow!("the amount {amount:?} {fault}{hint}")
        })?;
        Ok(Entry { account, amount })
    }
}

/// Rows above a header are titles. Without a header, the first row must be data: anything skipped
/// there could be an entry that was mistyped.
fn find_layout(text: &str) -> Result<Layout> {
    let is_address = |cell: &str| cell.trim().starts_with("0x");
    for delimiter in DELIMITERS {
        let mut titled = false;
        for (at, row) in reader(text, delimiter).into_records().take(MOST_TITLE_ROWS).enumerate() {
            let row = row?;
            let names: Vec<_> = row.iter().map(|cell| cell.trim().to_lowercase()).collect();
            let columns = |wanted: &[&str]| -> Vec<_> {
                names
                    .iter()
                    .enumerate()
                    .filter(|(_, name)| wanted.contains(&name.as_str()))
                    .map(|(at, _)| at)
                    .collect()
            };
            let width = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
            match (&columns(&ACCOUNT_HEADERS)[..], &columns(&["amount"])[..]) {
                (&[account], &[amount]) => {
                    return Ok(Layout { delimiter, skip: at + 1, account, amount, width });
                }
                ([_, ..], [_, ..]) => bail!(
                    "line {}: two columns could be the account or the amount",
                    line_of(text, &row)
                ),
                _ if !titled && width > 1 && row.get(0).is_some_and(is_address) => {
                    return Ok(Layout { delimiter, skip: at, account: 0, amount: 1, width: 2 });
                }
                _ if row.iter().any(is_address) => break,
                _ => titled |= !is_blank(&row),
            }
        }
    }
    bail!("no header with the columns `account` and `amount` was found above the entries")
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

fn is_blank(row: &csv::StringRecord) -> bool {
    row.iter().all(|cell| cell.trim().is_empty())
}

/// The reader counts a row from the empty lines before it.
fn line_of(text: &str, row: &csv::StringRecord) -> usize {
    let Some(position) = row.position() else { return 0 };
    let empty_lines = text.bytes().skip(position.byte() as usize).take_while(|&byte| byte == b'\n');
    position.line() as usize + empty_lines.count()
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: &str = "0x70997970C51812dc3A010C7d01b50e0d17dc79C8";
    const B: &str = "0x3c44cdddb6a900fa2b585dd299e03d12fa4293bc";

    fn read(text: &str) -> Result<Vec<Entry>, String> {
        let text = text.replace("<A>", A).replace("<B>", B);
        super::read(text.as_bytes()).map(|list| list.entries).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn what_spreadsheets_export_reads_as_the_clean_file() {
        let clean = read("account,amount\n<A>,100\n<B>,101\n").unwrap();
        assert_eq!(clean.len(), 2);
        for text in [
            "\u{FEFF}Account;AMOUNT\r\n<A>;100\r\n<B>;101",
            "sep=;\nRound 7, rewards;;\n;;\n\n Amount ;Note;Wallet\n100;\"a;\nb\";<A>\n;;\n101;;<B>\n\n",
            "\"account\"\t\"amount\"\r\"<A>\"\t\" 100 \"\r<B>\t0x65\r",
            "\n<A>,100,\n<B>,101,\n",
            r#" {"entries": [{"account": "<A>", "amount": 100}, {"amount": "101", "account": "<B>"}]}"#,
        ] {
            assert_eq!(read(text).as_ref(), Ok(&clean), "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused_with_its_line() {
        for (text, fault) in [
            ("account,amount\n<A>,1\n\n\n<B>,1.5E+18\n", "line 5: the amount \"1.5E+18\" must be"),
            ("account,amount\n<A>,\"1,000\"\n", "line 2: the amount \"1,000\""),
            ("account;amount\n<A>;1,000\n", "line 2: the amount \"1,000\""),
            ("account,amount\n<A>,1,000\n", "line 2: it has more than 2 columns"),
            ("account,amount,note\n<A>,1,000\n", "line 2: is \"1,000\" one amount"),
            ("<A>,1,000\n", "line 1: it has more than 2 columns"),
            ("account,amount\n<A>,\n", "line 2: the amount \"\""),
            ("account,amount\n<A>,1\nTotal,1\n", "line 3: the account \"Total\""),
            (
                "account,amount\n0x70997970c51812dc3A010C7d01b50e0d17dc79C8,1\n",
                "line 2: the account \"0x7",
            ),
            ("account,wallet,amount\n<A>,<B>,1\n", "line 1: two columns"),
            ("vitalik.eth,5\n<A>,1\n", "no header"),
            ("<A>,1\naccount,amount\n<B>,1\n", "line 2: the account \"account\""),
            (
                "{\"entries\": [\n{\"account\": \"<A>\", \"amount\": 1.5e18}]}",
                "`amount` must be a whole number",
            ),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.starts_with(fault), "{text}: {error}");
        }
    }
}
