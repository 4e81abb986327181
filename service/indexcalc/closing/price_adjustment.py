"""Sums up what one day's actions do to a share held at the previous close."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from indexcalc.model.precision import ZERO, times


@dataclass(frozen=True, slots=True)
class PriceAdjustment:
    """Holds the ratios and amounts of a day's actions, per share held at the previous close."""

    split: Fraction = Fraction(1)
    rights: Fraction = Fraction(0)
    receipts: Fraction = Fraction(1)
    """The old ADR ratio over the new."""
    subscribed: Decimal = ZERO
    special: Decimal = ZERO
    spun_off: Decimal = ZERO
    dividend: Decimal = ZERO

    @property
    def ordinary(self) -> Fraction:
        """Returns the ordinary shares after, for each one before."""
        return self.split + self.rights

    @property
    def traded(self) -> Fraction:
        """Returns the traded units (shares or receipts) after, for each one before."""
        return self.ordinary * self.receipts

    def per_new_share(self, amount: Decimal) -> Decimal:
        return times(amount, 1 / self.traded)

    def adjusted(self, close: Decimal) -> Decimal:
        """Returns the adjusted previous close, per unit that trades after the actions."""
        return self.per_new_share(close - self.special - self.spun_off + self.subscribed)

    def keeping_weight(self, index_shares: Decimal, close: Decimal) -> Decimal:
        """Returns index shares x (close - special dividends) / adjusted price, exact for a split alone."""
        index_shares = times(index_shares, self.traded)
        if self.spun_off == self.subscribed:
            return index_shares
        return (
            index_shares * (close - self.special) / (close - self.special - self.spun_off + self.subscribed)
        )
