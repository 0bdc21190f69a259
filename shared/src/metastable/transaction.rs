//! An unsigned mint or burn: update the prices, get a cap from the integration, spend it at the
//! vault, and send the proceeds to the sender.

use alloy_primitives::{B256, Bytes};
use base64::{Engine, prelude::BASE64_STANDARD};
use sui_sdk_types::{Address, Identifier, TypeTag};
use sui_transaction_builder::{Argument, Function, ObjectInput, TransactionBuilder};

use super::{
    Live,
    hermes::vaa_in,
    ids::{CoinType, Id},
    quote::Side,
    settings::{Feed, Integration, Pyth, VaultSettings},
    sui::{Coin, malformed},
};
use crate::platform::error::{Code, Error, Result};

/// 0.1 SUI. Only what is used is charged.
const GAS_BUDGET: u64 = 100_000_000;

/// Room for Pyth's fee, which is 1 MIST for each feed unless its governance raises it.
const PYTH_FEE_ROOM: u64 = 1000;

/// Sui takes 256 coins for gas.
const MOST_COINS: usize = 250;

const CLOCK: Id = Id(B256::with_last_byte(6));

pub(super) struct Trade<'a> {
    pub(super) vault: &'a VaultSettings,
    pub(super) coin: CoinType,
    /// The integration that the vault accepts for this coin.
    pub(super) vouched_by: Id,
    pub(super) side: Side,
    pub(super) sender: Id,
    pub(super) amount_in: u64,
    pub(super) min_amount_out: u64,
    pub(super) update: Option<Bytes>,
}

impl Trade<'_> {
    fn integration(&self) -> &Integration {
        self.vault.integrations.get(&self.coin).unwrap_or(&self.vault.integration)
    }

    fn feeds(&self) -> Vec<Feed> {
        self.vault.feeds.get(&self.coin).copied().into_iter().chain(self.vault.base).collect()
    }

    fn spends(&self) -> &CoinType {
        if self.side == Side::Mint { &self.coin } else { &self.vault.meta_coin }
    }

    fn types(&self) -> Result<Vec<TypeTag>> {
        [&self.vault.meta_coin, &self.coin].into_iter().map(type_tag).collect()
    }

    fn verb(&self) -> &'static str {
        if self.side == Side::Mint { "deposit" } else { "withdraw" }
    }
}

impl Live<'_> {
    /// The transaction's BCS, in base64.
    pub(super) async fn build(self, trade: &Trade<'_>) -> Result<String> {
        let (settings, integration, sui) = (self.settings, trade.integration(), CoinType::sui());
        if integration.object != trade.vouched_by {
            let detail = format!(
                "the vault takes this coin only through the integration {}",
                trade.vouched_by.0
            );
            return Err(Code::Misconfigured.with(detail));
        }
        let pyth = settings.pyth.as_ref().zip(trade.update.as_ref());
        let mut ids = vec![trade.vault.object, settings.version_object, integration.object];
        ids.extend(
            trade
                .feeds()
                .iter()
                .map(|feed| feed.object)
                .chain(integration.arguments.iter().copied()),
        );
        match pyth {
            Some((pyth, _)) => ids.extend([pyth.state, pyth.wormhole_state]),
            None => ids.extend(settings.registry),
        }
        let spends_gas = *trade.spends() == sui;
        let others = async {
            if spends_gas { Ok(Vec::new()) } else { self.coins(trade.sender, trade.spends()).await }
        };
        let ((gas_price, versions), gas, others) =
            tokio::try_join!(self.shared(&ids), self.coins(trade.sender, &sui), others)?;

        let mut draft = Draft { builder: TransactionBuilder::new(), versions };
        let cap = match pyth {
            Some((pyth, update)) => {
                draft.update_prices(pyth, update, &trade.feeds())?;
                draft.cap_by_pyth(trade)?
            }
            None => draft.cap_by_registry(trade, settings.registry.ok_or_else(malformed)?)?,
        };
        let source = match spends_gas {
            true => draft.builder.gas(),
            false => draft.merge(enough(&others, trade.amount_in, trade.spends())?)?,
        };
        let amount = draft.builder.pure(&trade.amount_in);
        let payment = draft.builder.split_coins(source, vec![amount]);
        let (vault, version) = (
            draft.shared(trade.vault.object, true)?,
            draft.shared(settings.version_object, false)?,
        );
        let arguments =
            [vec![vault, version, cap], payment, vec![draft.builder.pure(&trade.min_amount_out)]];
        let proceeds = draft.call(
            settings.package,
            ["vault", trade.verb()],
            trade.types()?,
            arguments.concat(),
        )?;

        let (mut builder, sender) = (draft.builder, address(trade.sender));
        let recipient = builder.pure(&sender);
        builder.transfer_objects(vec![proceeds], recipient);
        let budget = settings.gas_budget.unwrap_or(GAS_BUDGET);
        let needed =
            budget.saturating_add(if spends_gas { trade.amount_in } else { PYTH_FEE_ROOM });
        builder.add_gas_objects(enough(&gas, needed, &sui)?);
        builder.set_gas_budget(budget);
        builder.set_gas_price(gas_price);
        builder.set_sender(sender);
        let transaction =
            builder.try_build().map_err(|error| Error::internal(error.to_string()))?;
        Ok(BASE64_STANDARD.encode(bcs::to_bytes(&transaction).map_err(Error::internal)?))
    }
}

struct Draft {
    builder: TransactionBuilder,
    /// At which each object was shared.
    versions: Vec<(Id, u64)>,
}

impl Draft {
    fn update_prices(&mut self, pyth: &Pyth, update: &[u8], feeds: &[Feed]) -> Result<()> {
        let (state, clock) = (self.shared(pyth.state, false)?, self.shared(CLOCK, false)?);
        let (wormhole, vaa) =
            (self.shared(pyth.wormhole_state, false)?, self.builder.pure(&vaa_in(update)?));
        let verified = self.call(
            pyth.wormhole_package,
            ["vaa", "parse_and_verify"],
            vec![],
            vec![wormhole, vaa, clock],
        )?;
        let (update, authenticate) =
            (self.builder.pure(&update), "create_authenticated_price_infos_using_accumulator");
        let mut prices = self.call(
            pyth.package,
            ["pyth", authenticate],
            vec![],
            vec![state, update, verified, clock],
        )?;
        let (fee, gas) = (
            self.call(pyth.package, ["state", "get_base_update_fee"], vec![], vec![state])?,
            self.builder.gas(),
        );
        for (feed, fee) in feeds.iter().zip(self.builder.split_coins(gas, vec![fee; feeds.len()])) {
            let arguments = vec![state, prices, self.shared(feed.object, true)?, fee, clock];
            prices =
                self.call(pyth.package, ["pyth", "update_single_price_feed"], vec![], arguments)?;
        }
        let info = type_tag(format!(
            "{}::price_info::PriceInfo",
            pyth.original_package.unwrap_or(pyth.package).0
        ))?;
        self.call(pyth.package, ["hot_potato_vector", "destroy"], vec![info], vec![prices])
            .map(drop)
    }

    fn cap_by_pyth(&mut self, trade: &Trade<'_>) -> Result<Argument> {
        let Integration { package, object, module, .. } = trade.integration();
        let feeds = trade.feeds().into_iter().map(|feed| feed.object);
        let objects = [*object, trade.vault.object].into_iter().chain(feeds).chain([CLOCK]);
        let arguments = objects.map(|id| self.shared(id, false)).collect::<Result<_>>()?;
        let name = format!("create_{}_cap_v2", trade.verb());
        self.call(*package, [module.as_deref().unwrap_or("pyth"), &name], trade.types()?, arguments)
    }

    fn cap_by_registry(&mut self, trade: &Trade<'_>, registry: Id) -> Result<Argument> {
        let Integration { package, object, module, arguments: further } = trade.integration();
        let objects = [(*object, false), (trade.vault.object, false), (registry, true)];
        let objects = objects.into_iter().chain(further.iter().map(|&id| (id, false)));
        let arguments =
            objects.map(|(id, mutable)| self.shared(id, mutable)).collect::<Result<_>>()?;
        // SUI's own integration is for that one coin, and so does not name it.
        let mut types = trade.types()?;
        types.truncate(if trade.coin == CoinType::sui() { 1 } else { 2 });
        let name = format!("create_{}_cap", trade.verb());
        self.call(*package, [module.as_deref().unwrap_or("exchange_rate"), &name], types, arguments)
    }

    fn merge(&mut self, coins: Vec<ObjectInput>) -> Result<Argument> {
        let coins: Vec<_> = coins.into_iter().map(|coin| self.builder.object(coin)).collect();
        let (&first, rest) = coins.split_first().ok_or_else(malformed)?;
        if !rest.is_empty() {
            self.builder.merge_coins(first, rest.to_vec());
        }
        Ok(first)
    }

    fn shared(&mut self, id: Id, mutable: bool) -> Result<Argument> {
        let known = self.versions.iter().chain(&[(CLOCK, 1)]).find(|(known, _)| *known == id);
        let &(_, version) = known.ok_or_else(malformed)?;
        Ok(self.builder.object(ObjectInput::shared(address(id), version, mutable)))
    }

    fn call(
        &mut self,
        package: Id,
        path: [&str; 2],
        types: Vec<TypeTag>,
        arguments: Vec<Argument>,
    ) -> Result<Argument> {
        let [module, name] = path.map(|it| Identifier::new(it).map_err(Error::internal));
        let function = Function::new(address(package), module?, name?).with_type_args(types);
        Ok(self.builder.move_call(function, arguments))
    }
}

/// The first of the coins that together hold `amount`.
fn enough(coins: &[Coin], amount: u64, kind: &CoinType) -> Result<Vec<ObjectInput>> {
    let (mut chosen, mut sum) = (Vec::new(), 0_u64);
    for coin in coins.iter().take(MOST_COINS) {
        chosen.push(ObjectInput::owned(
            address(coin.id),
            coin.version,
            coin.digest.parse().map_err(|_| malformed())?,
        ));
        sum = sum.saturating_add(coin.balance);
        if sum >= amount {
            return Ok(chosen);
        }
    }
    Err(Code::InsufficientFunds
        .with(format!("the sender's coins hold {sum} of {kind}, and {amount} is needed")))
}

fn address(Id(id): Id) -> Address {
    Address::new(id.0)
}

fn type_tag(name: impl ToString) -> Result<TypeTag> {
    name.to_string().parse().map_err(Error::internal)
}
