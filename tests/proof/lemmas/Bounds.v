(** The three norms have the bounds that the search needs. *)

From Nigh Require Export lemmas.Lists.
Local Open Scope Z_scope.

Lemma add_monotone n s t a b : s <= t -> Z.abs a <= Z.abs b -> add n s a <= add n t b.
Proof. destruct n; simpl; nia. Qed.

Lemma add_grows n s a : s <= add n s a.
Proof. destruct n; simpl; nia. Qed.

Lemma fold_grows n l : forall s, s <= fold_left (add n) l s.
Proof. induction l; simpl; intros; [lia|]. etransitivity; [apply add_grows|apply IHl]. Qed.

Lemma fold_axes_monotone n query f g :
  (forall axis, (axis < length query)%nat -> Z.abs (f axis) <= Z.abs (g axis)) ->
  fold_axes n query f <= fold_axes n query g.
Proof.
  intros H. unfold fold_axes.
  enough (E : forall axes s t, (forall a, In a axes -> (a < length query)%nat) -> s <= t ->
    fold_left (add n) (map f axes) s <= fold_left (add n) (map g axes) t).
  { apply E; [|lia]. intros a ?%in_seq. lia. }
  induction axes; simpl; intros; [easy|]. apply IHaxes; auto using add_monotone.
Qed.

Lemma one_axis n offset a l : In a l -> Z.abs offset <= Z.abs a ->
  forall s, 0 <= s -> add n 0 offset <= fold_left (add n) l s.
Proof.
  induction l as [|b l IH]; simpl; [easy|]. intros [->|] ? s ?.
  - etransitivity; [|apply fold_grows]. now apply add_monotone.
  - apply IH; auto. pose proof (add_grows n s b). lia.
Qed.

Lemma closest_is_closest n bounds query at_ : encloses (length query) bounds at_ ->
  encloses (length query) bounds (closest_enclosed_point bounds query) /\
  norm_distance n (closest_enclosed_point bounds query) query <= norm_distance n at_ query.
Proof.
  intros H. split; [|apply fold_axes_monotone]; intros axis A; specialize (H axis A);
    unfold closest_enclosed_point, value in *; rewrite nth_map_seq by easy; lia.
Qed.

Lemma norms_have_bounds n query : has_bounds (metric_of n) query.
Proof.
  split; simpl.
  - intros bounds at_ H. split; [now apply closest_is_closest|].
    apply fold_axes_monotone. intros axis A. specialize (H axis A). lia.
  - intros axis offset at_ A H. eapply one_axis; [|exact H|lia].
    apply in_map_iff. exists axis. split; [easy|]. apply in_seq. lia.
Qed.
