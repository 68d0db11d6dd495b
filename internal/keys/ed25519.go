package keys

import (
	"crypto/ed25519"
	"errors"
	"math/big"
	"slices"
)

// The curve is -x² + y² = 1 + d·x²·y² over the integers modulo p = 2²⁵⁵ - 19.
var (
	one      = big.NewInt(1)
	edwardsP = new(big.Int).Sub(new(big.Int).Lsh(one, 255), big.NewInt(19))
	edwardsD = mulModP(big.NewInt(-121665), new(big.Int).ModInverse(big.NewInt(121666), edwardsP))
)

// checkEd25519 refuses what crypto/ed25519 lets through: a second spelling of a
// point, and the eight points of small order, for which anyone can sign.
func checkEd25519(point []byte) error {
	errMalformed := errors.New("the key is not a point on Ed25519; check that it was copied whole")
	if len(point) != ed25519.PublicKeySize {
		return errMalformed
	}
	bigEndian := slices.Clone(point)
	slices.Reverse(bigEndian)
	bigEndian[0] &= 0x7f // The top bit is the sign of x.
	y := new(big.Int).SetBytes(bigEndian)
	if y.Cmp(edwardsP) >= 0 {
		return errMalformed
	}

	// x² = u/v. The order divides 4 when x or y is zero, and is 8 when x² = -y².
	y2 := mulModP(y, y)
	u := new(big.Int).Sub(y2, one)
	v := new(big.Int).Add(mulModP(edwardsD, y2), one)
	if y.Sign() == 0 || u.Sign() == 0 || new(big.Int).Add(u, mulModP(v, y2)).Cmp(edwardsP) == 0 {
		return errors.New("the Ed25519 key has small order, so anyone could sign with it; generate a new one")
	}
	if big.Jacobi(mulModP(u, v), edwardsP) != 1 {
		return errMalformed
	}
	return nil
}

func mulModP(a, b *big.Int) *big.Int {
	product := new(big.Int).Mul(a, b)
	return product.Mod(product, edwardsP)
}
