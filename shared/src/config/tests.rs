use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn parse(text: &str) -> Result<Config, (Option<usize>, String)> {
    Config::parse(text, Path::new("."))
}

const GOOD: &str = r#"public_url = "https://app.example.org"
[providers.main]
kind = "oidc"
issuer = "https://id.example.org"
client_id = "app"
client_secret = { secret = "main-client" }
[chains.base]
id = 8453
rpc_url = "https://rpc.example.org"
[campaigns.drop]
format = "phosphor-mint"
chain = "base"
contract = "0x5FbDB2315678afecb367f032d93F642f64180aa3"
signer = { secret = "drop-signer" }
require = ["api-key"]
caller_sets = ["minter"]
valid_for = "15m"
[campaigns.drop.fields]
netRecipient = "0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC"
initialRecipient = "0x0000000000000000000000000000000000000000"
initialRecipientAmount = "0"
quantity = "1"
price = "0"
tokenId = "1"
currency = "0x0000000000000000000000000000000000000000"
[x402]
chains = ["base"]
pay_to = ["0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC"]
"#;

fn fault(text: &str) -> String {
    let (offset, fault) = parse(text).err().expect("it was accepted");
    format!("{} {fault}", text::line_at(text.as_bytes(), offset.unwrap()))
}

#[test]
fn each_mistake_is_named_with_its_line() {
    assert!(parse(GOOD).is_ok());
    for (right, wrong, expected) in [
        ("client_id", "client-id", "5 `providers.main.client-id`: unknown field"),
        (
            "[x402]",
            "[authorizer]\nproviders = []\npaths.\"/a/*\".providers = []\n[x402]",
            "28 `authorizer.paths`: has `/a/*`",
        ),
        ("[x402]", "[x420]", "26 `x420`: unknown field"),
        ("id = 8453", "id = \"8453\"", "8 `chains.base.id`: invalid type"),
        ("id = 8453", "id = ", "8 string values must be quoted"),
        ("id = 8453", "id = 5", "27 `x402.chains`: `base` has no built-in USDC"),
        ("https://id", "http://id", "4 `providers.main.issuer`: must use https"),
        ("public_url", "# public_url", "3 `providers.main.kind`: needs `public_url`"),
        ("[campaigns.drop]", "[campaigns.\"a#b\"]", "10 `campaigns.a#b`: a name is"),
        (
            "chain = \"base\"",
            "chain = \"bse\"",
            "12 `campaigns.drop.chain`: `bse` is not configured",
        ),
        ("0x5FbDB", "0x5fbDB", "13 `campaigns.drop.contract`: has a wrong checksum"),
        ("[\"api-key\"]", "[]", "15 `campaigns.drop.require`: must not be empty"),
        ("[\"minter\"]", "[\"nonce\"]", "16 `campaigns.drop.caller_sets`: `nonce` is assigned"),
        (
            "[\"minter\"]",
            "[\"minter\", \"price\"]",
            "16 `campaigns.drop.caller_sets`: `price` is also",
        ),
        ("[\"minter\"]", "[]", "18 `campaigns.drop.fields.minter`: is missing"),
        ("\"15m\"", "\"15\"", "17 `campaigns.drop.valid_for`: must be a time"),
        (
            "price = \"0\"",
            "price = 0.5",
            "23 `campaigns.drop.fields.price`: must be a whole number",
        ),
        ("tokenId", "token_id", "24 `campaigns.drop.fields.token_id`: is no field"),
        (
            "Amount = \"0\"",
            "Amount = \"1\"",
            "21 `campaigns.drop.fields.initialRecipientAmount`: is more",
        ),
    ] {
        let fault = fault(&GOOD.replacen(right, wrong, 1));
        assert!(fault.starts_with(expected), "{wrong}: {fault}");
    }
}

#[test]
fn a_pasted_secret_is_not_repeated() {
    for pasted in ["\"hunter2\"", "hunter2", "{ key = \"hunter2\" }"] {
        assert!(!fault(&GOOD.replace("{ secret = \"drop-signer\" }", pasted)).contains("hunter2"));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_file_is_accepted_or_blamed_on_a_line(at in 0..GOOD.len(), junk in "\\PC{0,3}") {
        let mut text = GOOD.to_owned();
        text.replace_range(at..=at, &junk);
        if let Err((offset, fault)) = parse(&text) {
            prop_assert!(offset.is_some(), "{}", fault);
        }
    }
}
