"""The abelian group that some generators and integer relations give."""

import numpy as np


def cyclic_factors(relations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Z^k modulo the rows of `relations`, as a product of cyclic groups.

    Returns the image (k, factors) of each generator, and the order of each factor, where 0 stands for Z. Integer row
    and column operations make the matrix diagonal, as for Smith's normal form.
    """
    matrix, images = np.unique(relations, axis=0), np.eye(relations.shape[1], dtype=int)
    orders, is_open = np.zeros(len(images), dtype=int), np.ones(len(images), dtype=bool)
    for start in range(len(images)):
        while is_open[start] and matrix[:, start].any():
            row, column = _pivot(matrix, images, start)
            orders[column], is_open[column], matrix[row, column] = abs(matrix[row, column]), False, 0
    images, orders = images[:, orders != 1], orders[orders != 1]
    return np.where(orders > 0, images % orders.clip(1), images), orders


def _pivot(matrix: np.ndarray, images: np.ndarray, column: int) -> tuple[int, int]:
    """The row and column of an entry that Euclid's algorithm leaves alone in both, starting from a nonzero column.

    The matrix changes in place, and `images` follows its column operations.
    """
    while True:
        rows = np.flatnonzero(matrix[:, column])
        row = rows[np.abs(matrix[rows, column]).argmin()]
        if len(rows := rows[rows != row]):
            matrix[rows] -= np.outer(matrix[rows, column] // matrix[row, column], matrix[row])
            continue
        columns = np.flatnonzero(matrix[row])
        if not len(columns := columns[columns != column]):
            return int(row), column
        # The column has no other entry, so column operations change only this row.
        quotients = matrix[row, columns] // matrix[row, column]
        matrix[row, columns] -= quotients * matrix[row, column]
        images[:, columns] -= np.outer(images[:, column], quotients)
        columns = np.flatnonzero(matrix[row])
        column = int(columns[np.abs(matrix[row, columns]).argmin()])
